const element = (id) => document.getElementById(id);
let token;

function useToken(newToken) {
  token = newToken;
  element('scheme').textContent = token
    ? 'Requests now use the token. Edit the name or password to drop it.'
    : 'Requests use Basic authentication.';
}

function basicCredentials() {
  const bytes = new TextEncoder().encode(`${element('name').value}:${element('password').value}`);
  return `Basic ${btoa(String.fromCharCode(...bytes))}`;
}

async function call(method, url, authorization) {
  element('request').textContent = `${method} ${url}`;
  const startedAt = performance.now();
  // Without `omit`, a 401 would open the browser's own login dialog.
  const options = { method, credentials: 'omit', headers: authorization ? { authorization } : {} };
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

const callGuarded = (url) => call('GET', url, token ? `Bearer ${token}` : basicCredentials());
const names = () => new URLSearchParams({ fName: element('first-name').value, lName: element('last-name').value });

element('ping').onclick = () => call('GET', '/api/ping');
element('greet').onclick = () => call('GET', `/app?${names()}`);
element('me').onclick = () => callGuarded('/api/user/me');
element('admin').onclick = () => callGuarded('/api/admin');
element('login').onclick = async () => useToken((await call('POST', '/api/login', basicCredentials()))?.token);
element('name').oninput = element('password').oninput = () => useToken(undefined);
