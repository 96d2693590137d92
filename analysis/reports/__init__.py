"""Reports on past production: output, on-time delivery, scrap, downtime and schedule adherence."""
