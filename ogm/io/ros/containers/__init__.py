"""The files that hold a bag's messages: ROS 1 bags, MCAP and SQLite.

The readers of ``rosbags`` refuse a file that is cut off, decompress without bound, and keep an object for each message.
These walk a file from its start, use what is valid, and give each message an address from which it is read directly.
"""
