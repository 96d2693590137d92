"""Serves the board, the terminals, the HTTP API and live updates.

`config.WebConfig` says where to listen and which access keys are valid. `app.create_app` builds the FastAPI app, and
`server.serve_in_thread` runs it. Every request first passes `middleware.SecurityMiddleware`, which rejects other web
sites, oversized bodies, too many requests, and clients without at least the viewer's role.

Each module in `routes` has a `create_router(context, ...)`; `daemon/web.py` lists them. A route can use:

    dependencies=[roles.PLANNER]        require a role; roles.TERMINAL is for a path with a {machine}
    context.backend                     the daemon: its latest plan, the floor and the clock
    await context.latest_plan()         the latest plan, after the waiting events have been handled
    await context.submit(event)         the ack, once the event is on disk
    await context.compute(function)     run heavy work outside the event loop, after any pending replan
    await context.await_query(future)   a worker's answer, or the HTTP error that fits its failure
    context.live.add_channel(...)       push data to open pages after each plan
    responses.page, responses.json      a page from static/, or JSON; an InputError becomes 422 with {"error": ...}

The pages are plain files in static/, with no build step. `base.css` has the shared colours and controls, `api.js` sends
requests, `live.js` receives live updates, and `dom.js` builds elements. The board starts in `board/main.js` and the
terminal in `terminal/main.js`. The content security policy allows no inline script or style.

`client` is the other side: the command line uses it to query a running daemon.
"""
