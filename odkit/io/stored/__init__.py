"""What odkit itself stores: results and navigators."""
