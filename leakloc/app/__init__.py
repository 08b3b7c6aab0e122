"""`leakloc app`: the jobs of `leakloc.api` in a browser, on a folder of districts.

The frame:

- `server` listens on loopback and lists the screens' routers. `guard` checks the key, the host and the origin of each
  request, and sets its language.
- `workspace` is the folder. Every path from a request, or from a file in the folder, goes through `Workspace.inside`.
- `uploads` takes a file as soon as it is chosen. A form then holds only its path, so an error or a reload keeps it.
- `calls` holds a command as it would be typed. The app runs exactly that, and so can show how to repeat it.
- `forms` makes the fields of a job's options, turns what was posted into a `Call`, and puts an error beside its field.
- `jobs` runs a `Call`, or any function, in a process of its own, and keeps its record on disk.
- `site` holds all these for a request. `Site.ask` reads a model in another process: the server never calls EPANET.
- `pages` renders a template in `templates/shell.html`: a panel beside the reports' map, or a single column.

A screen is a module with a `router`, a template that extends the shell, and perhaps a script in `static`:

- `home` ranks the districts, with their `news`. `example` makes one, and `setup` makes or changes the user's own.
- `leaks` is a district's screen, `records` a leak's, and `readings` that of its charts. They rest on `register`.
- `launch` starts any of the `tasks`, `activity` follows it, and `results` shows what it `saved` through `views`.
- `trash` deletes and restores.

To offer another job, add a `Task` and word its messages. The macros of `templates/parts.html` draw fields, notes and
lists. A field's label is the message `app.field.JOB.NAME` or `app.field.NAME`, and its hint is the command's help.
Pages allow no inline script. A `LeaklocError` that a screen lets through becomes an error page.
"""
