"""Operations on stacks of nodes. They see arrays only: no tree, and no f."""
