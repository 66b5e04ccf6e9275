"""Batches: many segmentations from one table, which survive errors and can be resumed.

`manifest` reads the table into one job for each row. `key` digests a job's inputs and options, and
`journal` looks that key up to tell whether the row is finished. `schedule` sends each other row to
a pool of workers (`pools`), and writes the results through the journal. At the end, `report` and
`page` describe what became of every row.
"""
