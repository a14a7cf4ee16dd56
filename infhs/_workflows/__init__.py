"""What is built on fits: many outcomes, cross-validation, selection and scikit-learn."""
