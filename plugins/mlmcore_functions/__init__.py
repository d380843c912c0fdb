"""Users' functions of one state, run on many, for the bundled plugins. Not a public interface.

The plain call, in Python and on one state, is what a function means. A faster form, on whole
arrays or compiled, is used only as long as it gives the same values.

    function    the plain call, and the form on arrays
    compiled    the compiled form
    rows        functions of arrays with a state in each row, in the same terms
    frames      how a kernel calls those, and calls back to Python
    compiled_rows  their compiled form
    examples    plain values at the states that a plugin picks, to hold a form against
    outside     what a function reads from outside its arguments
    tracing     NumPy code recorded once, and run by one kernel
    moved       imports from a plugin's former layouts
"""
