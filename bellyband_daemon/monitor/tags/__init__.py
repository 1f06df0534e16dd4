"""The tags in view, whoever wears them. Nothing here changes what a patient's pipeline gives.

census      names stray tags as the reason why a band is seldom read
watch       the front door for the rest, which only the live service uses
unassigned  which of the tags that nobody has been given show breathing
aiming      how well each antenna of one reader sees each tag
probe       a patient's pipeline, tried on one tag
tally       counts reads in bounded memory
"""
