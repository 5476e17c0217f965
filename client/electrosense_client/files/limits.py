"""What a file may cost to read. The table under "Limits" in docs/files.md states these values."""

MIB = 2**20

# Unpacked size. A file may unpack to a base that depends on how it is read, plus this many times
# its size on disk. Measured numbers pack 2 to 20 times, so no real log is refused for its length.
PACKING_RATIO = 100
STREAM_BYTES = 256 * MIB  # read piece by piece: what gzip unpacks in a second or two
BLOCK_BYTES = 64 * MIB  # held in memory as it is: twice the server's largest request, by default
TEXT_BYTES = 4 * MIB  # parsed whole, into Python objects that take up to 50 times as much
# A bag may also hold maps and dark pictures, which pack far better than measurements do.
CHUNK_PACKING_RATIO = 1000
# Of the records in MCAP chunks, with one more for each byte on disk. However well a real message
# packs, its two times take several bytes.
CHUNK_RECORDS = 200_000

# Lines, in characters. A recording's first line is a request, which may hold a mesh of 32 MiB.
LONGEST_LINE = 64 * MIB
LONGEST_ROW = 4 * MIB  # of a table: the largest frame, 16,384 values, at 256 characters each
MOST_EMPTY_LINES = 2**20  # in a row: a spreadsheet may export every row that a sheet has
MOST_NOTES = 100_000  # in a row: comments, repeats and the like, which take a second to pass over

# Cells.
MOST_COLUMNS = 2**17  # eight times the largest frame
# Of one JSON message, with so many more for each byte on disk. A mesh packs about one to a byte.
JSON_VALUES, VALUES_PER_BYTE = 2_000_000, 10
MOST_POINTS = 200_000  # rows of an outline, which are all held: a tracing has a few thousand
WORKBOOK_CELLS = 10_000_000  # as in Google Sheets. Empty cells cost as much memory as full ones.
WORKBOOK_MEMORY = 512 * MIB  # those cells, at 32 bytes in calamine and 8 in Python, and some room

# Pixels. Pillow holds a colour pixel in 4 bytes, and a grey one in 1.
MOST_COLOUR_PIXELS = 70_000_000  # above a phone's 64 megapixels
MOST_PIXELS = 178_956_970  # Pillow's own limit. A4 scanned at 1200 dpi has 139 million.
LONGEST_SIDE = 65_535  # as in JPEG and GIF. Each row costs memory, however narrow it is.

# Nesting. Parsers take a few of Python's 1,000 stack frames for each level.
DEEPEST_NESTING = 200
MOST_ELEMENTS = 100_000  # of a drawing. Each takes a millisecond or more to merge with the rest.
MOST_CROSSINGS = 100_000  # of its lines. Each makes a face, and so many take several seconds.
# SVG's <use> and DXF's blocks multiply. They may bring a drawing to this many elements, plus so
# many for each that the file spells out, which leaves room for a plot's markers or a plate's bolts.
COPIED_ELEMENTS, COPIES_PER_ELEMENT = 10_000, 10
# A long path costs as much as several plain elements, so it counts once more for each of these.
VERTICES_PER_ELEMENT, CHARACTERS_PER_ELEMENT = 10, 100

# Mending a mesh. Its pieces are joined one by one, which slows as they add up, so one with more is
# wrapped instead. Wrapping takes about 100 bytes for each voxel, and coarsens its grid to fit.
MOST_MESH_PIECES = 200
MOST_VOXELS = 2_000_000
