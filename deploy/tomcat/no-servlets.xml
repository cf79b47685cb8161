<?xml version="1.0" encoding="UTF-8"?>
<!-- A web application that runs nothing and serves nothing. See metacat-index.xml. -->
<web-app xmlns="http://xmlns.jcp.org/xml/ns/javaee" version="4.0" metadata-complete="true">
  <absolute-ordering/>
  <security-constraint>
    <web-resource-collection>
      <web-resource-name>everything</web-resource-name>
      <url-pattern>/*</url-pattern>
    </web-resource-collection>
    <auth-constraint/>
  </security-constraint>
</web-app>
