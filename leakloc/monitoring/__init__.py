"""Water balance, night flow, alarms and step tests."""
