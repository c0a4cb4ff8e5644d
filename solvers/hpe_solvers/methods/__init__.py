"""The methods of the paper, one in each file, and the forms of problem that they take."""
