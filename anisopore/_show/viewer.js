// Unpacks plotly.js and the cell, which the page holds as gzip in base64, and draws the cell.
async function unpacked(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).content.textContent), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

const viewer = document.getElementById("viewer");
if (document.createElement("canvas").getContext("webgl")) {
  const library = document.createElement("script");
  library.textContent = await unpacked("library");
  document.head.append(library);
  await Plotly.newPlot(viewer, JSON.parse(await unpacked("scene")));
} else {
  viewer.style.height = "auto";
  viewer.textContent = "This browser has WebGL turned off, so the cell cannot be turned here.";
}
