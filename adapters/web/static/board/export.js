// Shows the dialog that downloads the plan as a file.

import { openDialog } from "./dialog.js";
import { download } from "./download.js";
import { field, select } from "./fields.js";

/** Ask for a file format, and download the plan in it. */
export function openExportDialog() {
  const format = select([
    ["xlsx", "Workbook (xlsx): operations, orders and figures"],
    ["csv", "Table (CSV): operations"],
    ["svg", "Gantt chart (SVG)"],
  ]);
  openDialog({
    title: "Export the plan",
    body: field("Format", format),
    action: "Download",
    submit: () => download(`/api/plan.${format.value}`),
  });
}
