"""The model, the EPANET engine, sensitivities and distances along pipes."""
