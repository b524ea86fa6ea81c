"""The local estimate: a normal, an area and a curvature for each open voxel face.

See "The local estimate" in docs/appendix/method.md. A face goes through these modules in turn:

1. `smoothing` filters the mask at three scales.
2. `chunks` gathers the values around each face, 192 faces at a time.
3. `shape` finds the normal and the curvatures at each scale.
4. `elements` weighs the scales, and turns the face into elements of area and curvature.
5. `summing` adds the elements to tensors, and `texture` sums how the faces turn.

`summing.sum_faces` runs all of this. `contacts` stands apart, for the faces between two labels.
"""
