"""Reviews a replay: what it keeps as the rows stream by, the verdict, and the report."""
