"""What several test files share: dense oracles, checks against them, and cases."""
