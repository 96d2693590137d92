"""`flowdispatch report`: shows past production from the journal."""


def report() -> None:
    """Show output, on-time delivery, scrap, downtime and schedule adherence, by day or shift."""
    raise NotImplementedError
