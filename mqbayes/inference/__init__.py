"""What follows from an estimate: errors, tests and predictions."""
