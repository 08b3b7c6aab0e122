"""Reading users' tables: loggers, units and time."""
