"""The plants and controllers that users write: loading, adapting and recognising them."""
