"""The limit of infinite time: mean rates, mode locking and chaos."""
