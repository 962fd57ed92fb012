"""The synthetic world of `egn demo`. None of it is real weather."""
