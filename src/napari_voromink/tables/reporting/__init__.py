"""The paragraph for the methods section of a paper, written from what a table records.

`records` reads the settings of measured and of written tables. `segmenting`, `measuring` and
`statistics` each turn a part of them into sentences, and `paragraph` joins those.
"""
