"""The families of one or several responses, laid out as the law of a row."""
