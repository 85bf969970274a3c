"""Results for people: mathematics, tables, diagrams and plots."""
