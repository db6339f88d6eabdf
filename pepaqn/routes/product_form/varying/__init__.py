"""Networks in which the number of jobs in each part is random: chance picks their classes, or a cap holds them back."""
