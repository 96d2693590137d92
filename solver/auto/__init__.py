"""The strongest search: several engines, chosen by the shape of the shop and by the criterion at hand."""
