"""The figures and tables of Løvbak, Samaey and Vandewalle (2019), beside ours."""
