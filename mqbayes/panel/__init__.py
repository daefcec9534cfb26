"""From a table and formulas to one frozen panel of arrays."""
