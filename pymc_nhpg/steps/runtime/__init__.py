"""What surrounds a run: compiling, notices of progress, and interrupts."""
