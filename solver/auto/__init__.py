"""The default method, `auto`: a portfolio of search engines, chosen by the shape of the shop and by the criterion."""
