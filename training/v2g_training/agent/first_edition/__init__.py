"""What only weights of the first release need, ``pretrained-workplace`` among them. It imports `agent.features`.

Such a network sees other `features`, and cannot see a site. It gives a car one bid for all four ranges, and aims at no
peak. Its cars charge all the way to their wish, and stay for as long as it holds them.
"""

EDITION = 1
OUTPUTS = 2  # of the network's head: a bid and a hold
