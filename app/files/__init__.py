"""Reading and writing users' files. readers.py and writers.py hold the tables of formats."""
