// Shows the page of reports on past production.
