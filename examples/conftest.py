# These need releases of other libraries, which faulty-releases/run.py installs.
collect_ignore = ["faulty-releases"]
