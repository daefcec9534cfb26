"""Tables, figures and the HTML page.

What the tables say
    facts              what was fitted and how, in words
    tables             of one fit
    search_tables      of fits side by side, and the choice among them
    pooled_tables      of pooled fits
    checks             of the assumptions
    paper_table        one table for a paper
    answer_tables      the comparisons, the sample and the other analyses
    shown              the user's choice of terms, and their labels

The report
    reports            its sections, in order
    first_screen       the answer, also for Jupyter and the console
    tail_findings      every term in every tail
    tail_posterior     the posterior of tails, beside the sandwich
    methods            a paragraph for a paper, with its `references`
    detail_sections    what folds away

How they are written
    numbers            numbers as cells
    table              a table in plain text, HTML and LaTeX
    latex, word        what those two formats need
    document           tables with their warnings, as a summary
    columns, exports   for other programs
    blocks, page       the pieces of a page, and the page

Figures
    canvas             what all share
    answer_figure      the groups over time, and their difference
    finding_figures    the main term in every tail
    fit_figures        checks of one fit
    latent_figures     its components, effects and states
    average_figures    its average effects and predictions
    search_figures     across levels of q
    centiles           a growth chart
    fans               one unit's path, and its forecasts
    check_figures      the worm plot, and sensitivity to dropout
    posterior_figures  of a posterior
"""
