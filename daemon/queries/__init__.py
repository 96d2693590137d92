"""Answers queries about the plan (quotes, what-ifs, risk, lateness, standard times) in two worker processes."""
