"""Program blocks: LonMark profile 410, the Static Programmable Device."""
