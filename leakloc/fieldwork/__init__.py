"""What a crew does with a search zone: where it is, the stretches to walk, and the valves to shut."""
