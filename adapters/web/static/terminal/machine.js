// Which machine this page is for, and how its operations are told apart.

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export const machine = decoded(location.pathname.slice("/terminal/".length));

export const keyOf = ({ order_id, step }) => `${step} ${order_id}`;
