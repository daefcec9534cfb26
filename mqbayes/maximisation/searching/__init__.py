"""Many starts, many models, many cores.

starts       starting points
race         dropping those that lag
solve        from starts to one solution
grid         models that lend each other solutions
checkpoints  finished steps, kept on disk
workers      threads, processes and joblib
cluster      Dask
progress     bars and notices
"""
