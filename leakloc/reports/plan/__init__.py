"""What `leakloc plan` prints and saves."""
