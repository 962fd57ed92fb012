"""The report: one HTML file that needs no network.

`page` puts it together. Its first screen is plain HTML: the `housekeeping`, the `grid` and the
`basin_map`. Each `basin` is a compressed fragment that the browser unpacks when it is opened.
Charts are described here as Plotly figures (`charts`), and plotly.js draws them in the browser.
"""
