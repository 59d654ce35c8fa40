# So that an overlay's "images" renames COFFERDAM_KUBERNETES_INIT_IMAGE along with the server's own image.
images:
  - kind: Deployment
    path: spec/template/spec/containers[]/env[]/value
