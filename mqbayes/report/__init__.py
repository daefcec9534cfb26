"""Tables, figures and the HTML page.

What the tables say
    facts              what was fitted and how, in words
    tables             of one fit
    search_tables      of fits side by side, and the choice among them
    pooled_tables      of pooled fits
    checks             of the assumptions

How they are written
    numbers            numbers as cells
    table              a table in plain text, HTML and LaTeX
    latex, word        what those two formats need
    document           tables with their warnings, as a summary
    columns, exports   for other programs
    page               the report

Figures
    canvas             what all share
    fit_figures        checks of one fit
    latent_figures     its components, effects and states
    average_figures    its average effects and predictions
    search_figures     across levels of q
    centiles           a growth chart
    check_figures      the worm plot, and sensitivity to dropout
    posterior_figures  of a posterior
"""
