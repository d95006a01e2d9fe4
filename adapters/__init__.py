"""One module or subpackage for each thing outside the process."""
