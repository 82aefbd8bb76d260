"""What many tests share: problems, independent laws, suites to inherit, and wrong parts."""
