"""Setting up a district, or changing one, in five steps over one draft.

`draft` keeps the choices on disk, `work` runs `review`, `init` and `configure` on them, and `cures` sends each problem
to the step and the field that mend it. Each step is a module with `shown` and `take`, which `screens` serves.
`draft` and `work` import no screen, since each check starts a process that imports them.
"""
