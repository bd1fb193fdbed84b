"""Reading makers' packages and resource files.

`resource_files` finds the sets, `xml_resources` or `binary_resources` reads them into the trees of
`type_trees`, and `type_layout` flattens each tree into the fields of a `DataType`.
"""
