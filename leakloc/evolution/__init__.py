"""The one DEAP engine: loop, operators, stopping and seeding."""
