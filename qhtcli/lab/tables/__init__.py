"""Tables of numbers in text, workbooks and array files, as `import` reads them."""
