"""The web server: pages, the HTTP twins of the MQTT topics, and live updates.

`site.Site` says where to listen and who may come; `server.serving` runs an app there, in a thread of its own.
`app.create_app(web, access, options, routers)` builds the app. Every request first passes `guard.Guard`, which refuses
other web sites, oversized bodies and floods, and lets nobody in below the role of viewer.

A group of routes is a function from a `context.Web` to a router; `daemon/web.py` lists them. A route can use

    dependencies=[roles.PLANNER]      or roles.TERMINAL, for a path with a {machine}
    web.backend                       the daemon, as `backend.Backend`: the latest plan, the floor, the clock
    await web.latest()                the latest plan, once the events that are waiting have been answered
    await web.submit(event)           the ack, once the event is on disk
    await web.compute(function)       heavy work, off the event loop and after any pending replan
    await web.answer(future)          a worker's answer, or the refusal that fits its error
    web.live.channel(name, build)     `build(published, key)` runs once per plan, for all the pages that listen
    responses.page, responses.json    a page from static/, and JSON; an InputError becomes 422 with {"error": ...}

Pages are plain files in static/. `base.css` has the colours and controls. `api.js` has `get`, `post` and `newId`;
`live.js` has `subscribe`; `dom.js` builds elements from text. The content policy allows no inline script or style.
"""
