const element = (id) => document.getElementById(id);
let user;
let token;

function useToken(newToken) {
  token = newToken;
  if (token) element('scheme').textContent = 'Requests now use the token, until you log out.';
  else element('scheme').textContent = user ? 'Requests use your session.' : 'Log in above, or these answer 401.';
}

/** The board calls this whenever it has asked who is logged in. A token goes with the login that bought it. */
export function useLogin(name) {
  const isSameUser = name === user;
  user = name;
  useToken(isSameUser ? token : undefined);
}

async function call(method, url, bearer) {
  element('request').textContent = `${method} ${url}`;
  const startedAt = performance.now();
  // Without `omit`, a 401 would open the browser's own login dialog, so the cookie is sent only when it should pass.
  const credentials = user && !bearer ? 'same-origin' : 'omit';
  const options = { method, credentials, headers: bearer ? { authorization: `Bearer ${bearer}` } : {} };
  const response = await fetch(url, options).catch(() => undefined);
  const body = (await response?.text()) ?? '';
  const isJson = response?.headers.get('content-type')?.includes('json');
  element('status').className = response?.ok ? '' : 'refused';
  element('status').textContent = response
    ? `${response.status} ${response.statusText} in ${(performance.now() - startedAt).toFixed(0)} ms`
    : 'The server cannot be reached.';
  element('body').textContent = isJson ? JSON.stringify(JSON.parse(body), null, 2) : body;
  element('status').scrollIntoView({ behavior: 'smooth', block: 'nearest' });
  return isJson ? JSON.parse(body) : undefined;
}

const names = () => new URLSearchParams({ fName: element('first-name').value, lName: element('last-name').value });

element('ping').onclick = () => call('GET', '/api/ping');
element('greet').onclick = () => call('GET', `/app?${names()}`);
element('me').onclick = () => call('GET', '/api/user/me', token);
element('admin').onclick = () => call('GET', '/api/admin', token);
element('login').onclick = async () => useToken((await call('POST', '/api/login'))?.token);
element('origin').textContent = location.origin;
