"""Reading and writing what people save: tables, dates, YAML and their own code."""
